"""The paper's model, channels, the BD, emulation on a real carrier, and scoring."""
