//! The flags of every command, and the flags that a checkpoint keeps.

mod analyse;
mod axis;
mod command;
mod dimension;
mod experiment;
mod explore;
mod help;
mod network;
mod notes;
mod observation;
mod pool;
mod precision;
mod run;
mod settings;
mod sweep;

pub(super) use analyse::AnalyseArgs;
pub(super) use axis::{Axis, MOST_CONFIGURATIONS};
pub(super) use command::parse_job;
pub(super) use command::{Command, parse, refusal};
pub(super) use dimension::Dimension;
pub(super) use experiment::{Experiment, parse_cores};
pub(super) use explore::ExploreArgs;
pub(super) use notes::Notes;
pub(super) use observation::{DashboardArgs, MONITOR_LOG, MonitorArgs, TraceArgs, parse_pace};
pub(super) use pool::{LOCAL, PoolArgs, SubmitArgs, WorkerArgs};
pub(super) use precision::Precision;
pub(super) use run::{CheckArgs, RunArgs};
pub(super) use settings::{DECISIVE, Given, SETTINGS, flag};
pub(super) use sweep::{JobArgs, SweepArgs};
