//! Servers that processes take by priority, and may take from each other.

use std::collections::{BTreeMap, BTreeSet};
use std::marker::PhantomData;

use serde::{Deserialize, Serialize};

use super::linked::{self, Linked, Locked, report};
use crate::deadlock::Source;
use crate::engine::try_with_core;
use crate::id::Ticket;
use crate::model::wait::{Halt, Waiter};
use crate::value::links::Hold;
use crate::{Entity, Process, Reply, Time, Waitable, WaitableIn, count, gauge, now, this_process};

/// A process that has a server or waits for one. The order of the fields is the order of service.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct User {
    priority: i64,
    arrival: u64,
    process: Process,
}

#[derive(Debug, Default, Serialize, Deserialize)]
struct Servers {
    name: String,
    capacity: usize,
    arrivals: u64,
    users: BTreeSet<User>,
    waiting: BTreeSet<(User, Ticket)>,
    /// When each user that still has its claim was pre-empted, by its arrival.
    preempted: BTreeMap<u64, Time>,
}

impl linked::State for Servers {
    const TYPE: &'static str = "Resource";
}

impl Servers {
    /// Hands the free servers to those who wait.
    fn serve(&mut self) {
        while self.users.len() < self.capacity
            && let Some((user, turn)) = self.waiting.pop_first()
        {
            self.users.insert(user);
            linked::wake(turn);
        }
        report(gauge, &self.name, "_in_use", self.users.len() as f64);
        report(gauge, &self.name, "_waiting", self.waiting.len() as f64);
    }

    /// Gives a new user a server, if one is free or it `preempts` another user.
    fn admit(&mut self, user: User, preempts: bool) -> bool {
        if self.users.len() >= self.capacity {
            let Some(&last) = self.users.last().filter(|last| preempts && last.priority > user.priority) else {
                return false;
            };
            self.users.remove(&last);
            self.preempted.insert(last.arrival, now());
            last.process.interrupt();
            count(&format!("{}_preemptions", self.name), 1);
        }
        self.users.insert(user)
    }

    /// Forgets a pre-empted user, and takes back its interrupt. Warns if the user has worked on without having seen that.
    fn end_preempted(&mut self, user: User) {
        let since: Option<Time> = self.preempted.remove(&user.arrival);
        let is_unseen: bool = try_with_core(|core| core.interrupt_flag().is_some_and(std::mem::take)) == Some(true);
        if is_unseen && !std::thread::panicking() && since.is_some_and(|since| since < now()) {
            crate::warn(format_args!(
                "a user of the resource {:?} was pre-empted, and has gone on without its server; let it work in \
                 `self.wait(time.interruptible())`, since `self.delay` and `busy` cannot be interrupted",
                self.name
            ));
        }
    }
}

/// Servers that the processes of one entity take in the order of their priorities. Keep it in a field.
///
/// `let _claim = self.wait(self.tellers.request());` holds a server until the end of the block. The metrics are the gauges
/// `NAME_in_use` and `NAME_waiting`, the histogram `NAME_wait_s` of the requests that have got a server, and the counters
/// `NAME_gave_up` and `NAME_preemptions`.
#[derive(Debug, Serialize, Deserialize)]
pub struct Resource(Linked<Servers>);

impl Resource {
    /// A resource with so many servers. No other of the same entity may have its name.
    #[must_use]
    pub fn new(name: &str, capacity: usize) -> Self {
        Self(Linked::new(Servers { name: name.to_owned(), capacity, ..Servers::default() }))
    }

    /// Returns a wait for a server, with the priority 0.
    pub fn request(&self) -> Request {
        Request { servers: self.0.hold(), priority: 0, preempts: false }
    }

    /// The number of servers.
    #[must_use]
    pub fn capacity(&self) -> usize {
        self.0.lock().capacity
    }

    /// The number of servers that are taken.
    #[must_use]
    pub fn in_use(&self) -> usize {
        self.0.lock().users.len()
    }

    /// The number of processes that wait.
    #[must_use]
    pub fn waiting(&self) -> usize {
        self.0.lock().waiting.len()
    }

    /// The resource as it was made. A crash resets a volatile one to this.
    pub(crate) fn wiped(&self) -> Self {
        let servers = self.0.lock();
        Self::new(&servers.name, servers.capacity)
    }
}

/// A wait for a server of a [`Resource`].
#[derive(Debug)]
#[must_use = "pass it to `self.wait`"]
pub struct Request {
    servers: Hold<Locked<Servers>>,
    priority: i64,
    preempts: bool,
}

impl Request {
    /// Sets the priority. The lowest number is served first, and of equal ones the earliest.
    pub fn priority(self, priority: i64) -> Self {
        Self { priority, ..self }
    }

    /// Takes a server at once from the user with the highest number for a priority, if that is above this request's.
    ///
    /// That user's process is [interrupted](Process::interrupt), so it should work in an [`interruptible`](Waitable::interruptible)
    /// wait, and then request a server again.
    pub fn preempt(self) -> Self {
        self.preempt_if(true)
    }

    /// As [`preempt`](Self::preempt), if the condition holds.
    pub fn preempt_if(self, preempts: bool) -> Self {
        Self { preempts, ..self }
    }
}

impl Waitable for Request {
    type Output = Claim;
}

impl<E: Entity> WaitableIn<E> for Request {
    fn wait_in(self, waiter: &mut Waiter<'_, E>) -> Result<Claim, Halt> {
        let (process, since) = (this_process(), now());
        let mut servers = self.servers.lock();
        servers.arrivals += 1;
        let user = User { priority: self.priority, arrival: servers.arrivals, process };
        let is_admitted: bool = servers.admit(user, self.preempts);
        let turn: Option<Reply<()>> = (!is_admitted).then(|| Reply::new(|core| core.expect_new(Source::Permit)));
        let ticket: Option<Ticket> = turn.as_ref().map(Reply::ticket);
        servers.waiting.extend(ticket.map(|ticket| (user, ticket)));
        servers.serve();
        drop(servers);
        // If the wait gives up, dropping the claim takes it out of the queue.
        let claim = Claim { servers: self.servers, user: Some(user), ticket, on_stack: PhantomData };
        let waited: Result<(), Halt> = turn.as_ref().map_or(Ok(()), |turn| turn.arrive(waiter));
        linked::count_if_given_up(|| claim.servers.lock().name.clone(), waited)?;
        linked::report_wait(&claim.servers.lock().name, "_wait_s", since);
        Ok(claim)
    }

    fn blank() -> Claim {
        Claim { servers: Hold::default(), user: None, ticket: None, on_stack: PhantomData }
    }
}

/// A server of a [`Resource`]. It is free again when this is dropped, which a kill or a crash also does.
///
/// A process may be pre-empted just as its work ends, and so never see the interrupt. Dropping the claim then takes that
/// interrupt back, so that it does not end a later wait.
#[derive(Debug)]
#[must_use = "dropping it frees the server; bind it to a name such as `_claim`"]
pub struct Claim {
    servers: Hold<Locked<Servers>>,
    user: Option<User>,
    /// The ticket under which the user waits or has waited.
    ticket: Option<Ticket>,
    on_stack: PhantomData<*mut ()>,
}

impl Claim {
    /// Whether another request has taken the server.
    #[must_use]
    pub fn is_preempted(&self) -> bool {
        self.user.is_some_and(|user| !self.servers.lock().users.contains(&user))
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        let Some(user) = self.user else { return };
        self.servers.release(|servers| {
            if servers.users.remove(&user) || self.ticket.is_some_and(|ticket| servers.waiting.remove(&(user, ticket)))
            {
                servers.serve();
            } else {
                servers.end_preempted(user);
            }
        });
    }
}
