"""`GuidedLevelSet`: a good set, certified by an audit. docs/guided.md has the proof."""
