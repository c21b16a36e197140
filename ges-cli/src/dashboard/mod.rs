//! `--dashboard`: a page and a JSON API that watch and steer the run.
//!
//! ```text
//! page ── api ── reads ────────────► SharedState ◄── posts samples ── Controller ── PausedRun ── the cores
//!          └──── queues a command ─►      │      ─── takes commands ──────┘
//!                                         └───────── between two runs: Dashboard::await_next
//! ```
//!
//! The threads of the server never touch the simulation. They request a pause, and the controller acts in that pause.

mod api;
mod controller;
mod history;
mod next_run;
mod shared;
mod views;

use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex};

pub(super) use controller::Controller;
use ges_core::{Error, ErrorKind, Result};
use ges_runtime::cluster::Peers;
use ges_runtime::{print_line, rank};
pub(super) use next_run::NextRun;
use serde_json::{Value, json};
pub(super) use shared::PoolView;
use shared::{Command, POLL, RunState, SharedState};

use super::args::{DashboardArgs, RunArgs};
use super::diagnostics::{Failure, warn};
use super::http::{self, Server, Serving};
use super::signals;
use super::steering::Steering;

/// The page remembers its layout for each port, so the port is the same from run to run if it can be.
const PORTS: std::ops::Range<u16> = 8470..8570;

pub(super) struct Dashboard {
    shared: Arc<SharedState>,
    /// Only rank 0 serves.
    serving: Option<Serving>,
}

impl Dashboard {
    pub fn open(args: &DashboardArgs) -> Result<Option<Self>> {
        let Some(address) = &args.dashboard else { return Ok(None) };
        let shared = Arc::new(SharedState::new(args.paused, args.pace));
        let serve = || {
            let server = Server::bind(address, PORTS)?;
            let token = http::secret()?;
            let shared = Arc::clone(&shared);
            print_line(format_args!("dashboard: {}/?token={token}", server.url()));
            if !server.is_local() {
                warn("the dashboard is open to the network, and its token travels unencrypted; an SSH tunnel is safer");
            }
            server.serve(Some(token), move |request| api::answer(&shared, request))
        };
        let serving = (rank() == 0).then(serve).transpose();
        let serving =
            serving.map_err(|cause| Error::input(format_args!("cannot serve `--dashboard {address}`: {cause}")))?;
        Ok(Some(Self { shared, serving }))
    }

    pub fn pause_request(&self) -> Arc<AtomicBool> {
        Arc::clone(&self.shared.pause_request)
    }

    pub fn begin_run(&self, args: &RunArgs, seed: u64, steering: &Arc<Mutex<Steering>>) -> Controller {
        self.shared.state().current = Some(RunState::new(args.clone(), seed, Arc::clone(steering)));
        Controller::new(Arc::clone(&self.shared), Arc::clone(steering))
    }

    /// Shows the workers of a pool of machines.
    pub fn show_pool(&self, pool: Option<PoolView>) {
        self.shared.state().pool = pool;
    }

    /// Shows how a run has `ended`, and serves until the user asks for another run or for the end of the program.
    pub fn await_next(&self, ended: Result<Value, Failure>) -> Result<Option<NextRun>, Failure> {
        self.show_pool(None);
        let can_go_on = {
            let state = self.shared.state();
            state.ranks == 1 && !matches!(&ended, Err(Failure::Model(error)) if error.kind() == ErrorKind::Interrupted)
        };
        let ended = match ended {
            Err(failure) if !can_go_on => return Err(failure),
            ended => ended.map_err(|failure| failure.to_string()),
        };
        let has_failed = ended.is_err();
        if let Err(failure) = &ended {
            print_line(format_args!("error: {failure}"));
        }
        let peers = Peers::join()?;
        let next = self.serving.as_ref().and_then(|_| self.serve_after_run(ended));
        let next = match peers {
            Some(peers) => peers.gather("the wait for the dashboard", next)?.swap_remove(0),
            None => next,
        };
        if next.is_none() && has_failed { Err(Failure::Reported) } else { Ok(next) }
    }

    fn serve_after_run(&self, ended: Result<Value, String>) -> Option<NextRun> {
        let mut follow_up = self.shared.state().end(ended);
        if follow_up.is_none() {
            print_line(format_args!("The dashboard stays open, until Ctrl-C or its Quit button."));
        }
        while follow_up.is_none() && !signals::has_come() {
            let Some((command, reply)) = self.shared.take(POLL) else { continue };
            let answer = match command {
                Command::Then(next) => {
                    follow_up = Some(next);
                    Ok(json!({}))
                }
                Command::Entities(query) => Ok(views::last_entities(&self.shared.state(), &query)),
                Command::Metrics { as_csv } => {
                    let last =
                        self.shared.state().current.as_ref().map(|run| views::metrics(&run.last_metrics, as_csv));
                    last.ok_or_else(|| "the run has not begun".to_owned())
                }
                _ => Err("the run has ended".to_owned()),
            };
            // The state moves on before the answer goes out, so that the client which has asked for the next run cannot
            // take this run's result for the new one's.
            if let Some(Some(next)) = &follow_up {
                self.shared.state().prepare(next);
            }
            drop(reply.send(answer));
        }
        follow_up.flatten()
    }
}
