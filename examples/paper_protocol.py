"""The paper's protocol, written from outside. It scores as the built-in `neyman_pearson` does."""

from bdris_agents import evaluate

from bdris_gym import toolbox


class PaperProtocol:
    def block(self, link):
        direct = link.probe(link.beams)  # Phase 1, with the panel OFF
        if toolbox.threshold_test(direct, link.normalized_pfa):
            return link.beams[abs(direct).argmax()], None
        relayed = link.probe(link.bs_beam, link.codebook)  # Phase 2
        return link.bs_beam, link.codebook[abs(relayed).argmax()]


if __name__ == "__main__":
    print(evaluate({"from_outside": PaperProtocol()}, episodes=100))
