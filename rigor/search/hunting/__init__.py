"""From the worst simulated runs to runs that the kernel encloses."""
