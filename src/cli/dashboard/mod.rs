//! `--dashboard`: a page and a JSON API that watch and steer the run.
//!
//! ```text
//! page ── api ── reads ───────────► Board ◄── posts looks ── Pilot ── Desk ── the cores
//!          └──── leaves an order ─►   │   ─── takes orders ───┘
//!                                     └────── between two runs: Dashboard::await_next
//! ```
//!
//! The threads of the server never touch the simulation. They ring its bell, and the pilot acts in the next pause.

mod api;
mod board;
mod history;
mod next;
mod pilot;
mod views;

use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex};

use board::{Board, Order, POLL, Stage};
use ges_runtime::cluster::Peers;
use ges_runtime::print_line;
pub(super) use next::Next;
pub(super) use pilot::Pilot;
use serde_json::{Value, json};

use super::args::{DashboardArgs, RunArgs};
use super::diagnostics::{Failure, warn};
use super::http::{self, Server, Serving};
use super::signals;
use super::steering::Steering;
use crate::{Error, ErrorKind, Result, rank};

/// The page remembers its layout for each port, so the port is the same from run to run if it can be.
const PORTS: std::ops::Range<u16> = 8470..8570;

pub(super) struct Dashboard {
    board: Arc<Board>,
    /// Only rank 0 serves.
    serving: Option<Serving>,
}

impl Dashboard {
    pub fn open(args: &DashboardArgs) -> Result<Option<Self>> {
        let Some(address) = &args.dashboard else { return Ok(None) };
        let board = Arc::new(Board::new(args.paused, args.pace));
        let serve = || {
            let (server, token, board) = (Server::bind(address, PORTS)?, http::secret()?, Arc::clone(&board));
            print_line(format_args!("dashboard: {}/?token={token}", server.url()));
            if !server.is_local() {
                warn("the dashboard is open to the network, and its token travels unencrypted; an SSH tunnel is safer");
            }
            server.serve(Some(token), move |request| api::answer(&board, request))
        };
        let serving = (rank() == 0).then(serve).transpose();
        let serving =
            serving.map_err(|cause| Error::input(format_args!("cannot serve `--dashboard {address}`: {cause}")))?;
        Ok(Some(Self { board, serving }))
    }

    pub fn pause_request(&self) -> Arc<AtomicBool> {
        Arc::clone(&self.board.pause_request)
    }

    pub fn begin_run(&self, args: &RunArgs, seed: u64, steering: &Arc<Mutex<Steering>>) -> Pilot {
        self.board.state().stage = Some(Stage::new(args.clone(), seed, Arc::clone(steering)));
        Pilot::new(Arc::clone(&self.board), Arc::clone(steering))
    }

    /// Shows how a run has `ended`, and serves until another is asked for, or the end of the program.
    pub fn await_next(&self, ended: Result<Value, Failure>) -> Result<Option<Next>, Failure> {
        let can_go_on = {
            let state = self.board.state();
            state.ranks == 1 && !matches!(&ended, Err(Failure::Model(error)) if error.kind() == ErrorKind::Interrupted)
        };
        let ended = match ended {
            Err(failure) if !can_go_on => return Err(failure),
            ended => ended.map_err(|failure| failure.to_string()),
        };
        let has_failed = ended.as_ref().inspect_err(|failure| print_line(format_args!("error: {failure}"))).is_err();
        let peers = Peers::join()?;
        let next = self.serving.as_ref().and_then(|_| self.linger(ended));
        let next = match peers {
            Some(peers) => peers.gather("the wait for the dashboard", next)?.swap_remove(0),
            None => next,
        };
        if next.is_none() && has_failed { Err(Failure::Reported) } else { Ok(next) }
    }

    fn linger(&self, ended: Result<Value, String>) -> Option<Next> {
        let mut wish = self.board.state().end(ended);
        if wish.is_none() {
            print_line(format_args!("The dashboard stays open, until Ctrl-C or its Quit button."));
        }
        while wish.is_none() && !signals::has_come() {
            let Some((order, reply)) = self.board.take(POLL) else { continue };
            let answer = match order {
                Order::Then(next) => {
                    wish = Some(next);
                    Ok(json!({}))
                }
                Order::Entities(query) => Ok(views::last_entities(&self.board.state(), &query)),
                _ => Err("the run has ended".to_owned()),
            };
            // Whoever has asked for the next run is not to see the result of this one as its own.
            wish.iter().flatten().for_each(|next| self.board.state().prepare(next));
            drop(reply.send(answer));
        }
        wish.flatten()
    }
}
