"""From CasADi expressions to cached, compiled C."""
