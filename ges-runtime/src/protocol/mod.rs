//! Synchronisation protocols. Each answers one question: how far may this core run?
//!
//! A run is a series of *epochs*, with a barrier of all cores after each. A barrier finds the earliest event anywhere,
//! which skips an idle stretch and ends a run, and it is where failures, migrations and deadlocks are dealt with. Under
//! `window` an epoch is one lookahead long. Under the other conservative protocols the cores synchronise through
//! messages, and go to a barrier only when one of them requests it. Under the [optimistic] protocols the cores run
//! events that are not known to be safe.

mod adaptive;
mod auto;
mod blocking;
mod channels;
mod horizon;
mod hybrid;
mod ideal;
mod lookahead;
mod on_demand;
mod optimistic;
mod single_core;
mod standard;
mod synchronizer;
mod timeout;
mod window;

use std::time::Duration;

use channels::NullMessages;
pub(crate) use ideal::Recordings;
pub(crate) use lookahead::Lookaheads;
pub(crate) use optimistic::RiskRule;
use optimistic::{Btb, Optimistic, Probabilistic, TimeWarp};
pub(crate) use synchronizer::{EpochMode, Port, ProtocolContext, Synchronizer, WindowBounds};

use crate::choices::Protocol;

/// The settings of a run that choose and tune its protocol.
#[derive(Clone)]
pub(crate) struct ProtocolOptions {
    pub protocol: Protocol,
    pub null_timeout: Duration,
    pub risk_rule: RiskRule,
    pub may_speculate: bool,
    /// Whether `auto` may move all entities to core 0.
    pub may_gather: bool,
    /// Whether the cores are a pool that can gather, and so needs no other protocol than its windows.
    pub regroups: bool,
    /// Whether barriers come at times that differ from run to run, which `ideal` cannot follow.
    pub is_irregular: bool,
    pub recordings: Recordings,
}

/// Makes one core's part of the protocol.
pub(crate) fn start(options: &ProtocolOptions, context: ProtocolContext) -> Box<dyn Synchronizer> {
    let timeout = options.null_timeout;
    match options.protocol {
        _ if context.cores == 1 => Box::new(window::Window::new(&context)),
        Protocol::Auto if options.regroups => Box::new(horizon::Horizon::new(&context)),
        Protocol::Horizon => Box::new(horizon::Horizon::new(&context)),
        Protocol::Auto => {
            Box::new(auto::Auto::new(&context, options.may_speculate, options.may_gather, options.risk_rule))
        }
        Protocol::Window => Box::new(window::Window::new(&context)),
        Protocol::Standard => Box::new(NullMessages::new(&context, standard::Standard)),
        Protocol::Timeout => Box::new(NullMessages::new(&context, timeout::Timeout::new(&context, timeout))),
        Protocol::Blocking => Box::new(NullMessages::new(&context, blocking::Blocking)),
        Protocol::OnDemand => Box::new(NullMessages::new(&context, on_demand::OnDemand::new(&context))),
        Protocol::Hybrid => Box::new(NullMessages::new(&context, hybrid::Hybrid::new(&context, timeout))),
        Protocol::Adaptive => Box::new(NullMessages::new(&context, adaptive::Adaptive::new(&context))),
        Protocol::TimeWarp | Protocol::Btb | Protocol::Probabilistic if !options.may_speculate => {
            Box::new(window::Window::new(&context))
        }
        Protocol::TimeWarp => Box::new(Optimistic::new(&context, TimeWarp::default())),
        Protocol::Btb => Box::new(Optimistic::new(&context, Btb)),
        Protocol::Probabilistic => Box::new(Optimistic::new(&context, Probabilistic::new(&context, options.risk_rule))),
        Protocol::Ideal if options.is_irregular => Box::new(window::Window::new(&context)),
        Protocol::Ideal => ideal::start(&options.recordings, &context),
    }
}
