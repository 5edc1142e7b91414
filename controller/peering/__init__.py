"""Speaking BGP with other domains, through ExaBGP."""
