"""The proving ground: random deployments, real runs told in other ways, and two yardsticks."""
