"""The paper's recursion under step control."""
