"""`GuidedLevelSet`: a good set, certified by an audit. docs/internals/proofs.md has the proof."""
