//! Runs GES side by side with bare event loops and other simulators, and prints the tables of `docs/performance.md`.
//!
//! Every run is a process of its own. The runs of a table take turns, so that a noisy moment hits all of them alike,
//! and a ratio is the median of the ratios within each round.

mod analysis;
mod experiments;
mod explore;
mod extremes;
mod flows;
mod hosts;
mod lock_step;
mod machines;
mod measure;
mod mock_workers;
mod optimism;
mod peers;
mod placement;
mod plot;
mod pool;
mod probabilistic;
mod protocols;
mod published;
mod suite;
mod topologies;

use std::path::PathBuf;

use clap::{Parser, Subcommand};

#[derive(Parser)]
#[command(about, args_conflicts_with_subcommands = true)]
struct Cli {
    /// Only the tables whose titles have one of these words
    only: Vec<String>,
    /// How often each run is repeated
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u32).range(1..))]
    rounds: u32,
    /// Where to draw the speed-up of `synthetic`, as SVG
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
    /// How many times 10,000 flows run beside SimGrid, which takes minutes for each
    #[arg(long, default_value_t = 10)]
    waves: usize,
    #[command(subcommand)]
    child: Option<Child>,
}

/// One run, in a child process.
#[derive(Subcommand)]
enum Child {
    #[command(subcommand, hide = true)]
    Peer(peers::Peer),
    #[command(subcommand, hide = true)]
    Extreme(extremes::Extreme),
}

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

fn main() -> Result<()> {
    let cli = Cli::parse();
    if let Some(child) = cli.child {
        let (events, wall_s) = match child {
            Child::Peer(peer) => peer.run(),
            Child::Extreme(extreme) => extreme.run()?,
        };
        println!("{}", serde_json::json!({ "events": events, "wall_s": wall_s }));
        return Ok(());
    }
    // The tables that need more than Rust, or take long, run only when they are named.
    let named = |title: &str| cli.only.iter().any(|word| title.contains(word));
    let wanted = |title: &str| cli.only.is_empty() || named(title);
    let bench = measure::Bench::build(
        cli.rounds,
        [protocols::TITLE, protocols::RANKS_TITLE, placement::TCP_TITLE, optimism::RANKS_TITLE, machines::TORUS_TITLE]
            .into_iter()
            .any(named),
        [machines::TORUS_TITLE, machines::CACHE_TITLE, machines::SWEEP_TITLE].into_iter().any(named),
    )?;
    for (title, runs) in suite::TABLES.iter().filter(|(title, _)| wanted(title)) {
        suite::print_table(&bench, title, runs)?;
    }
    if wanted(pool::TITLE) {
        pool::print_table(&bench)?;
    }
    if wanted(pool::NEIGHBOUR_TITLE) {
        pool::print_neighbour(&bench)?;
    }
    if wanted(analysis::TITLE) {
        analysis::print_tables(&bench)?;
    }
    if wanted(suite::SWEEPS_TITLE) {
        let curves = suite::sweep(&bench)?;
        cli.plot.map_or(Ok(()), |path| plot::draw(&curves, &path))?;
    }
    if wanted(topologies::PLATFORM_TITLE) {
        topologies::print_platforms(&bench)?;
    }
    if wanted(flows::CROSSBAR_TITLE) {
        flows::print_crossbar(&bench)?;
    }
    if wanted(hosts::TITLE) {
        hosts::print_cores(&bench)?;
    }
    if wanted(hosts::SHARING_TITLE) {
        hosts::print_sharing(&bench)?;
    }
    if wanted(placement::TITLE) {
        placement::print_table(&bench, placement::TITLE, "", " --cores 2")?;
    }
    if wanted(placement::CHECKPOINT_TITLE) {
        placement::print_checkpoints(&bench)?;
    }
    if wanted(optimism::TITLE) {
        optimism::print_table(&bench)?;
    }
    if wanted(optimism::GRID_TITLE) {
        optimism::print_grid(&bench)?;
    }
    if wanted(probabilistic::TITLE) {
        probabilistic::print_speed(&bench)?;
    }
    if wanted(probabilistic::DECISIONS_TITLE) {
        probabilistic::print_decisions(&bench)?;
    }
    if wanted(experiments::SWEEP_TITLE) {
        experiments::print_sweeps(&bench)?;
    }
    if wanted(experiments::MONITOR_TITLE) {
        experiments::print_monitor(&bench)?;
    }
    if wanted(explore::TITLE) {
        explore::print_bugs(&bench)?;
    }
    if wanted(explore::PROPERTIES_TITLE) {
        explore::print_properties(&bench)?;
    }
    if wanted(published::TITLE) {
        published::print_table(&bench)?;
    }
    if named(lock_step::TITLE) {
        lock_step::print_sweeps(&bench)?;
    }
    if named(lock_step::CALL_TITLE) {
        lock_step::print_calls(&bench)?;
    }
    if named(machines::TORUS_TITLE) {
        machines::print_torus(&bench)?;
    }
    if named(machines::CACHE_TITLE) {
        machines::print_cache(&bench)?;
    }
    if named(machines::SWEEP_TITLE) {
        machines::print_sweep(&bench)?;
    }
    if named(mock_workers::TITLE) {
        mock_workers::print_table()?;
    }
    if named(optimism::NEIGHBOUR_TITLE) {
        optimism::print_neighbour(&bench)?;
    }
    if named(optimism::RANKS_TITLE) {
        optimism::print_ranks(&bench)?;
    }
    if named(placement::TCP_TITLE) {
        placement::print_table(&bench, placement::TCP_TITLE, "tcp ", "")?;
    }
    if named(protocols::TITLE) {
        protocols::print_table(&bench)?;
    }
    if named(protocols::RANKS_TITLE) {
        protocols::print_ranks(&bench)?;
    }
    if named(topologies::ROUTING_TITLE) {
        topologies::print_routing(&bench)?;
    }
    if named(hosts::SIMGRID_TITLE) {
        hosts::print_beside_simgrid(&bench)?;
    }
    if named(flows::TITLE) {
        flows::print_table(&bench, cli.waves)?;
    }
    Ok(())
}
