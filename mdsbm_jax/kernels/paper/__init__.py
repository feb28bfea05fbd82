"""The paper's model, on a dense tensor."""
