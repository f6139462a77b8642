"""How far positions, links and anchors can be trusted."""
