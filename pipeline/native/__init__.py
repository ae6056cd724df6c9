"""From CasADi expressions to cached, compiled C, or to CasADi's virtual machine without a compiler."""
