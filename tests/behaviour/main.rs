//! How models behave, a file for each subject. Nearly every test goes through [`harness`], which runs its model on
//! several core counts and placements and insists on one result.

mod borrowing;
mod calls;
mod check;
mod checkpoints;
mod driving;
mod dynamic;
mod errors;
mod families;
mod faults;
mod flows;
mod harness;
mod hosts;
mod interfaces;
mod links;
mod macros;
mod metrics;
mod migration;
mod names;
mod odd_code;
mod odd_drops;
mod optimism;
mod processes;
mod protocols;
mod queueing_theory;
mod ranks;
mod resources;
mod sizes;
mod stored;
mod timers;
mod waiting;
