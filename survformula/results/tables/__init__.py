"""Tables for papers: of models, of subgroups and of curves."""
