//! What `ges-hosts` needs of the core. This is not an API.
//!
//! The processor and the disks of a host are an entity, its *agent*, which is made when the host is first used. It shares the
//! core of the host's other entities, and their calls to it and its answers take no time.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::attempt::attempt;
use super::reply::suspension_of;
pub use super::wait::{Halt, Waiter};
use crate::deadlock::Source;
pub use crate::engine::AbandonHook;
use crate::engine::{Core, with_core};
pub use crate::id::Ticket;
pub use crate::network::outages::{Availability, Outages};
use crate::types::entity::proxy_to;
use crate::types::state::State;
use crate::{Entity, EntityId, Error, Host, HostInfo, Reply, Result, Resumer, Time};

/// The agent of the running entity's host. `make` makes it if there is none yet.
#[track_caller]
pub fn of_this_host<E: Entity>(make: fn(Host, &HostInfo) -> E) -> E::Proxy {
    proxy_to(attempt(|core| core.agent(|host, info| State::new(make(host, info)))).unwrap_or(EntityId::SETUP))
}

/// Makes the calls and resumptions of `send` take no time. They must be between an agent and an entity of its host.
#[track_caller]
pub fn locally<R>(send: impl FnOnce() -> R) -> R {
    struct End(Option<Option<u64>>);
    impl Drop for End {
        fn drop(&mut self) {
            if let Some(plain_delay) = self.0 {
                crate::engine::try_with_core(|core| core.end_local(plain_delay));
            }
        }
    }
    let _end = End(with_core(Core::begin_local));
    send()
}

/// A suspension that an agent is to resume. If the entity crashes or retires meanwhile, the [`AbandonHook`] is called.
#[track_caller]
pub fn suspension() -> (Resumer<()>, Reply<()>, Ticket) {
    let (resumer, reply) = suspension_of(Source::Host);
    let ticket: Ticket = reply.ticket();
    (resumer, reply, ticket)
}

/// The ticket of the suspension that a resumer is for.
#[must_use]
pub fn ticket_of(resumer: &Resumer<()>) -> Ticket {
    resumer.ticket()
}

/// Waits for a reply, and does not take it.
///
/// # Errors
///
/// If the wait gives up.
pub fn wait_for<E: Entity>(reply: &Reply<()>, waiter: &mut Waiter<'_, E>) -> std::result::Result<(), Halt> {
    reply.arrive(waiter)
}

/// Reads the description of a host. An error ends the run, and muted code gets `None`.
#[track_caller]
pub fn describe<T>(host: Host, read: impl FnOnce(&HostInfo) -> Result<T>) -> Option<T> {
    attempt(|core| read(&core.hosts()?[core.check_host(host)?]))
}

/// Reads when a host has been up, with the end of the warm-up. A replay gets the result from its journal.
#[track_caller]
pub fn observe<T: Serialize + DeserializeOwned>(
    host: Host,
    read: impl FnOnce(&HostInfo, Availability<'_>, Time) -> T,
) -> Option<T> {
    attempt(|core| core.observe(|core| core.read_availability(host, read)))
}

/// Ends the run with this error.
#[track_caller]
pub fn fail(error: Error) {
    attempt::<()>(|_| Err(error));
}

/// Whether the running code has an effect on a simulation. That in the `Drop`s of a discarded stack has none.
#[must_use]
pub fn has_effect() -> bool {
    crate::engine::try_with_core(|_| ()).is_some()
}

/// The error for a mistake in a model.
#[must_use]
#[track_caller]
pub fn misuse(cause: impl std::fmt::Display, remedy: &'static str) -> Error {
    Error::misuse(cause, remedy)
}
