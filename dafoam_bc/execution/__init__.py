"""Where solves run: a local pool, MPI ranks, or a Slurm job."""
