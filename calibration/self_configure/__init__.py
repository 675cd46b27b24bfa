"""The paper's methods, which set a mesh from live measurements."""
