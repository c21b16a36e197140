//! What a model calls: computations, disks and power states.

use ges_core::agent::{self, Halt, Ticket, Waiter};
use ges_core::{Entity, Error, Host, HostInfo, Reply, Result, Waitable, WaitableIn, suggestion, suspension, this_host};
use serde::{Deserialize, Serialize};

use crate::resources::{HostResources, HostResourcesProxy, PROCESSOR};

/// Begins a computation of so many floating-point operations on the running entity's host: `self.wait(compute(1e9))`.
///
/// A computation uses one core. While there are more than the host has cores, all share those equally.
#[track_caller]
pub fn compute(flops: f64) -> Work {
    Work::begin(PROCESSOR, flops)
}

/// Puts the running entity's host into the power state with this number, from 0. Its computations go on at the new speed.
#[track_caller]
pub fn set_pstate(pstate: usize) {
    let check = |info: &HostInfo| {
        let count: usize = info.speeds().len();
        let cause =
            format_args!("host {:?} has {count} power states, and so none with the number {pstate}", info.name());
        if pstate < count { Ok(()) } else { Err(agent::misuse(cause, "count from 0; `host.speeds()` lists them")) }
    };
    agent::describe(this_host(), check);
    let resources: HostResourcesProxy = HostResources::of_this_host();
    agent::locally(|| resources.set_pstate(pstate));
}

/// The disk with a name, of the running entity's host.
///
/// # Errors
///
/// If the host has no such disk. The error suggests a name.
#[track_caller]
pub fn disk(name: &str) -> Result<Disk> {
    Disk::of(this_host(), name)
}

/// A disk of a host. It can be kept in a field and sent in a call, and only the entities of that host can use it.
///
/// The reads share its read bandwidth, and the writes its write bandwidth. All together get no more than the larger of the two.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Disk {
    host: Host,
    index: usize,
}

impl Disk {
    /// The disk with a name, of any host. This also works in set-up.
    ///
    /// # Errors
    ///
    /// If the host has no such disk. The error suggests a name.
    #[track_caller]
    pub fn of(host: Host, name: &str) -> Result<Self> {
        let find = |info: &HostInfo| {
            let names = info.disks().iter().map(|disk| &*disk.name);
            let lacking = || {
                Error::input(format_args!(
                    "host {:?} has no disk {name:?}{}",
                    info.name(),
                    suggestion(name, names.clone())
                ))
            };
            Ok(names.clone().position(|known| known == name).ok_or_else(lacking))
        };
        Ok(Self { host, index: agent::describe(host, find).unwrap_or(Ok(0))? })
    }

    /// Begins to read so many bytes: `self.wait(disk.read(4096))`.
    #[track_caller]
    pub fn read(self, bytes: u64) -> Work {
        self.begin(1, bytes)
    }

    /// Begins to write so many bytes.
    #[track_caller]
    pub fn write(self, bytes: u64) -> Work {
        self.begin(2, bytes)
    }

    #[track_caller]
    fn begin(self, offset: usize, bytes: u64) -> Work {
        let own: Host = this_host();
        let check = |info: &HostInfo| {
            let cause = format_args!("an entity on host {:?} uses a disk of another host", info.name());
            let is_own: bool = own == self.host && self.index < info.disks().len();
            if is_own { Ok(()) } else { Err(agent::misuse(cause, "call an entity on the disk's host")) }
        };
        agent::describe(own, check);
        Work::begin(2 * self.index + offset, bytes as f64)
    }
}

/// A computation, a read or a write that is under way. `self.wait` and `busy` wait for its end.
///
/// Dropping it ends the work and frees its share, and so does a wait for it that gives up. A wait for `&mut work` leaves it
/// running. Like a [`Reply`], it lives in the method that has begun it.
#[derive(Debug)]
#[must_use = "pass it to `self.wait` or `busy`; dropping it ends the work"]
pub struct Work {
    resources: HostResourcesProxy,
    ticket: Ticket,
    reply: Reply<()>,
    /// Whether the resources are known to have nothing of the work any more.
    is_over: bool,
}

impl Work {
    #[track_caller]
    fn begin(shares: usize, amount: f64) -> Self {
        if !(0.0..=f64::MAX).contains(&amount) {
            agent::fail(agent::misuse(
                format_args!("`compute` was given {amount}"),
                "give a finite number of operations, from 0",
            ));
        }
        let resources: HostResourcesProxy = HostResources::of_this_host();
        let (resumer, reply, ticket) = agent::suspension();
        // The absolute value turns a negative zero into the one whose bits sort first.
        agent::locally(|| resources.begin(shares, amount.abs(), resumer));
        Self { resources, ticket, reply, is_over: false }
    }

    /// Whether the work is done, so that waiting for it takes no time.
    #[must_use]
    pub fn is_done(&self) -> bool {
        self.is_over || self.reply.is_ready()
    }

    /// Ends the work. The reply comes at the same simulated time, with the operations or the bytes that were left to do.
    #[track_caller]
    pub fn cancel(mut self) -> Reply<f64> {
        let (resumer, reply) = suspension::<f64>();
        agent::locally(|| self.resources.cancel(self.ticket, Some(resumer)));
        self.is_over = true;
        reply
    }
}

impl Drop for Work {
    fn drop(&mut self) {
        if !self.is_over && agent::has_effect() && !self.reply.is_ready() {
            agent::locally(|| self.resources.cancel(self.ticket, None));
        }
    }
}

impl Waitable for Work {
    type Output = ();
}

impl<E: Entity> WaitableIn<E> for Work {
    fn wait_in(mut self, waiter: &mut Waiter<'_, E>) -> std::result::Result<(), Halt> {
        (&mut self).wait_in(waiter)
    }

    fn blank() {}
}

impl Waitable for &mut Work {
    type Output = ();
}

impl<E: Entity> WaitableIn<E> for &mut Work {
    fn wait_in(self, waiter: &mut Waiter<'_, E>) -> std::result::Result<(), Halt> {
        agent::wait_for(&self.reply, waiter)?;
        self.is_over = true;
        Ok(())
    }

    fn blank() {}
}
