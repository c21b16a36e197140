//! What a node does with each [`Feature`].

use std::fmt::Debug;

use ges::prelude::*;
use ges::waits::WaitableIn;

use super::node::{Node, NodeProxy, Notice, keep, moment, roll};
use super::scenario::Feature;
use super::service::{ServiceProxy, Temp, TempProxy};
use crate::seeds::pick;

static SCRAMBLE: ges::Kernel<u64, u64> = ges::Kernel::new("scramble", |inputs: &[u64], outputs| {
    inputs.iter().zip(outputs).for_each(|(input, output)| *output = input.rotate_left(17) ^ input);
})
.lanes(2);

impl Node {
    /// Does a few random things. At depth 0, none of them leads to more.
    pub fn act(&mut self, depth: u32) -> u64 {
        for _ in 0..=roll(3) {
            self.level += 1;
            assert_eq!(SCRAMBLE.call(self.value), self.value.rotate_left(17) ^ self.value);
            match (pick(&mut rng(), &self.features), depth.checked_sub(1)) {
                (Feature::Calls, Some(depth)) => self.use_calls(depth),
                (Feature::Gathering, Some(depth)) => self.use_replies(depth),
                (Feature::Conditions, _) => self.use_condition(),
                (Feature::Suspensions, _) => self.use_suspension(),
                (Feature::Processes, depth) => self.use_processes(depth),
                (Feature::Timers, depth) => self.use_timers(depth),
                (Feature::Rounds, Some(depth)) => {
                    self.peer().every_after(moment() + millis(1), moment()).round(depth / 2)
                }
                (Feature::Semaphores, _) => self.use_semaphore(),
                (Feature::Queues, _) => self.use_queue(),
                (Feature::Services, Some(_)) => self.use_service(),
                (Feature::Names, _) => self.use_names(),
                (Feature::Crashes, Some(depth)) if roll(5) == 0 => self.use_crash(depth),
                (Feature::Partitions, _) => self.use_partition(),
                (Feature::Hosts, Some(_)) => self.use_hosts(),
                (Feature::Links, _) => self.use_links(),
                (Feature::Metrics, _) => self.use_metrics(),
                (Feature::Moves, _) => migrate(self.peer(), roll(8)),
                (Feature::UnlimitedWaits, Some(_)) if roll(4) == 0 => self.wait_without_limit(),
                (Feature::Stopping, _) if roll(30) == 0 => stop(),
                (Feature::Blunders, Some(_)) if roll(10) == 0 => self.blunder(),
                _ if roll(3) == 0 => busy(moment()),
                _ => self.delay(moment()),
            }
        }
        self.value
    }

    /// Waits with some limit, since the other side may have crashed or be cut off.
    fn try_wait<W: WaitableIn<Self>>(&mut self, what: W) -> Result<W::Output, WaitError> {
        let time = moment() * 3;
        // The process is listed here, so that kills and interrupts hit every kind of wait.
        if self.features.contains(&Feature::Processes) && roll(4) == 0 {
            keep(&mut self.processes, this_process());
        }
        match roll(3) {
            0 => self.wait(what.timeout(time)),
            1 => self.wait(what.deadline(now() + time)),
            _ => self.wait(what.timeout(time).interruptible()),
        }
    }

    pub fn wait_and_note<W: WaitableIn<Self, Output: Debug>>(&mut self, name: &str, what: W) {
        let result = self.try_wait(what);
        self.note_wait(name, result);
    }

    fn use_calls(&mut self, depth: u32) {
        let peer = self.peer();
        match roll(8) {
            6 => self.wait_and_note("fixed call", peer.deferred().ask_slowly(depth / 2)),
            7 => peer.count_down(),
            0 => peer.tell(depth),
            1 => peer.after(moment()).job(depth),
            2 => self.note_wait("busy call", busy(peer.deferred().peek().timeout(moment() * 3))),
            3 => {
                let notice =
                    self.notice.take().map_or(Notice::Fresh(self.value), |earlier| Notice::Forwarded { earlier });
                peer.post(notice.into());
            }
            4 => self.wait_and_note("call", peer.after(moment()).deferred().ask(depth)),
            _ => self.wait_and_note("call", peer.deferred().ask(depth)),
        }
    }

    fn use_replies(&mut self, depth: u32) {
        let ask = |peer: NodeProxy| if roll(2) == 0 { peer.deferred().peek() } else { peer.deferred().ask(depth / 2) };
        let mut replies: Replies<u64> = (0..3).map(|_| ask(self.peer())).collect();
        while !replies.is_empty() && roll(4) > 0 {
            match roll(3) {
                0 => self.wait_and_note("all", replies.all()),
                1 => self.wait_and_note("any", replies.any()),
                _ => self.wait_and_note("quorum", replies.quorum(replies.len().min(2))),
            }
        }
        self.note("arrived", replies.arrived());
    }

    fn use_condition(&mut self) {
        let wanted = self.level + roll(4) as u64;
        self.wait_and_note("condition", until(move |me: &Self| me.level >= wanted));
    }

    fn use_suspension(&mut self) {
        if let Some(resumer) = self.resumers.pop() {
            return resumer.resume(self.value);
        }
        let (resumer, reply) = suspension();
        if roll(2) == 0 {
            self.peer().hold(resumer)
        } else {
            self.resumers.push(resumer)
        }
        self.wait_and_note("suspension", reply);
    }

    fn use_processes(&mut self, depth: Option<u32>) {
        if let Some(depth) = depth.filter(|_| roll(2) == 0) {
            let process = start(self).job(depth);
            keep(&mut self.processes, process);
        }
        let Some(&process) = self.processes.get(roll(3)) else { return };
        let state = process.state();
        match roll(4) {
            0 => {
                self.note(&format!("kill {state:?}"), ());
                process.kill();
            }
            1 if state != ProcessState::Running => self.wait_and_note("join", process.join()),
            _ => process.interrupt(),
        }
    }

    fn use_timers(&mut self, depth: Option<u32>) {
        if let Some(depth) = depth {
            let timer = self.peer().timer(moment() * 2).tell(depth);
            keep(&mut self.timers, timer);
        }
        let Some(timer) = self.timers.get_mut(roll(3)) else { return };
        let what = match roll(3) {
            0 => format!("cancel {}", timer.cancel()),
            1 => format!("reschedule {}", timer.reschedule(moment())),
            _ => format!("pending {}", timer.is_pending()),
        };
        self.note(&what, ());
    }

    fn use_semaphore(&mut self) {
        let permit = match roll(4) {
            0 => self.permits.try_acquire().ok_or(WaitError::TimedOut),
            _ => self.try_wait(self.permits.acquire_many(1 + roll(2))),
        };
        self.note_wait("acquire", permit.as_ref().map(|_| self.permits.waiting()).map_err(|error| *error));
        self.delay(moment());
        if let Some(permit) = permit.ok().filter(|_| roll(8) == 0) {
            permit.keep();
            self.permits.release(1);
        }
    }

    fn use_queue(&mut self) {
        match roll(6) {
            0 => self.note("try_push", self.items.try_push(self.value)),
            1 => self.note("try_pop", self.items.try_pop()),
            2 | 3 => self.wait_and_note("put", self.items.put(self.value)),
            _ => self.wait_and_note("pop", self.items.pop()),
        }
    }

    fn use_service(&mut self) {
        let temp = Temp { employer: self.proxy() };
        let service: ServiceProxy = match roll(4) {
            0 => spawn(temp).into(),
            1 => spawn_child(self.proxy(), temp).into(),
            _ => {
                let service = pick(&mut rng(), &group::<ServiceProxy>("services"));
                self.wait_and_note("kind", service.deferred().kind());
                service
            }
        };
        self.wait_and_note("service", service.deferred().serve(self.value));
    }

    fn use_names(&mut self) {
        let name = pick(&mut rng(), &["north", "south"]);
        match roll(6) {
            0 => register(name, self.peer()),
            1 => join_group(name, self.peer()),
            2 => leave_group(name, self.peer()),
            3 => self.note("group", group::<NodeProxy>(name)),
            4 => self.note("temps", group::<TempProxy>("temps")),
            _ => {
                let found = lookup::<NodeProxy>(name);
                self.note(if found.is_some() { "lookup found" } else { "lookup missed" }, found);
            }
        }
    }

    fn use_crash(&mut self, depth: u32) {
        let victim = self.peer();
        self.peer().after(moment()).revive(victim, depth);
        crash(victim);
    }

    fn use_partition(&mut self) {
        match (self.cut.take(), roll(8)) {
            (Some(cut), _) => cut.repair(),
            (None, 0) => self.cut = Some(partition([self.peer()], [self.peer(), self.peer()])),
            (None, 1) => self.cut = Some(partition_one_way([self.peer(), self.peer()], [self.peer()])),
            (None, 2) => repair_all(),
            (None, 3) => set_loss(pick(&mut rng(), &[0.0, 0.0, 0.2])),
            (None, _) => {}
        }
    }

    fn use_metrics(&self) {
        // The values have all magnitudes, so that a sum would show the order of its terms.
        let value = (SCRAMBLE.call(self.value) >> roll(64)) as f64 / 7.0;
        ges::emit(self.value);
        ges::sometimes(if self.level < 9 { "early" } else { "late" }, self.value.is_multiple_of(16));
        // Now and then two entities disagree, which ends the run.
        ges::agree("the parity", self.value % 64, self.value % 2 + u64::from(self.value.is_multiple_of(101)));
        match roll(5) {
            0 if roll(2) == 0 => ges::count_always("count", self.level),
            0 => count("count", self.level),
            1 => sample("sample", value),
            2 => histogram("histogram", value),
            3 => gauge("gauge", value),
            _ => record("series", value),
        }
    }

    fn wait_without_limit(&mut self) {
        let wanted = self.level + roll(20) as u64;
        let result = match roll(8) {
            0 => self.peer().peek(),
            1 => self.wait(self.peer().deferred().ask(0)),
            2 => self.wait(self.items.pop()),
            3 => {
                let _permit = self.wait(self.permits.acquire());
                self.act(0)
            }
            4 => {
                let (resumer, reply) = suspension();
                self.peer().hold(resumer);
                self.wait(reply)
            }
            _ => {
                self.wait_until(|me| me.level >= wanted);
                self.level
            }
        };
        self.note("unlimited wait", result);
    }

    fn blunder(&mut self) {
        match roll(4) {
            0 => panic!("a planned panic, at value {:x}", self.value),
            1 => sample("sample", f64::NAN),
            2 => self.delay(nanos(u64::MAX) * 2),
            _ => {
                // The second call comes after the retirement.
                let temp = ServiceProxy::from(spawn(Temp { employer: self.proxy() }));
                self.wait_and_note("service", temp.deferred().serve(0));
                self.delay(millis(10));
                self.wait_and_note("service", temp.deferred().serve(0));
            }
        }
    }
}
