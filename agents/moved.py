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
            "baselines.rules": "baselines.thresholds baselines.tracker",
            # 0.3.0 and 0.4.0
            "envs.thresholds": "baselines.thresholds",
            "envs.survey": "baselines.site_model",
            "envs.estimators": "baselines.estimators",
        }.items()
    },
    Survey="SiteModel",
)
