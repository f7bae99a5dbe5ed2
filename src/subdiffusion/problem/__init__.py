"""What is solved and what is measured: domains, systems and observations."""
