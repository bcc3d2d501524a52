"""Where the classes lie now that pickles and Stable-Baselines3's zips of earlier releases name."""

from bdris_gym.moved import Moved

MOVED = Moved(
    {
        f"bdris_agents.{old}": tuple(f"bdris_agents.{each}" for each in now.split())
        for old, now in {
            # 0.1.0
            "_runs.network": "learners.sb3",
            "_task": "evaluation.first_release",
            "_evaluation.play": "evaluation.first_release",
            "_evaluation.results": "evaluation.first_release scores",
            # 0.2.0
            "runs.network": "learners.sb3",
            "evaluation.scores": "scores",
            "baselines.rules": "envs.thresholds envs.tracker",
            "baselines.panels": "envs.beam",
        }.items()
    }
)
