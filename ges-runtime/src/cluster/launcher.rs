//! Tells whether a launcher has started this process as one of several.

/// If this variable is set, every process runs a simulation of its own.
pub(super) const STANDALONE: &str = "GES_STANDALONE";

/// The variables in which launchers put the number of ranks: Open MPI, MPICH and its derivatives, MVAPICH, and `srun`.
/// Slurm's other counts are set for a batch script too, which is only one process.
const COUNTS: [&str; 4] = ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"];

/// If a launcher has started several ranks, the variable that says so and the number of ranks.
pub(super) fn detect() -> Option<(&'static str, usize)> {
    let count = |variable: &'static str| Some((variable, std::env::var(variable).ok()?.trim().parse().ok()?));
    let standalone = std::env::var_os(STANDALONE).is_some_and(|value| !value.is_empty() && value != "0");
    COUNTS.into_iter().find_map(count).filter(|&(_, ranks)| ranks > 1 && !standalone)
}
