from adjscore._core_baseline import *  # noqa: F403
