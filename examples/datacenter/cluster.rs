//! The scheduler and its servers.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use ges::prelude::*;
use ges::{Disk, compute};
use serde::{Deserialize, Serialize};

/// The scheduler gives a server up to so many jobs at a time.
pub const CORES: usize = 4;
pub const DISK: &str = "scratch";

pub fn exponential(mean: Duration) -> Duration {
    mean.mul_f64(rng().sample(rand_distr::Exp1))
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Policy {
    /// A job goes to the emptiest server, and all servers stay on.
    Spread,
    /// A job goes to the fullest server with a free core, and idle servers are powered down.
    Pack,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Rules {
    pub policy: Policy,
    pub idle: Duration,
    pub uptime: Duration,
    pub downtime: Duration,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Job {
    pub submitted: Time,
    pub flops: f64,
    pub input: u64,
}

#[entity]
pub struct Server {
    pub scheduler: SchedulerProxy,
    pub number: usize,
    /// The host of a platform may lack this, and then keeps its inputs in memory.
    pub disk: Option<Disk>,
    pub boot: Duration,
}

#[entity]
impl Server {
    #[process(on_restart)]
    fn start_up(&mut self) {
        self.delay(self.boot);
        self.scheduler.ready(self.number);
    }

    #[async_network_method(size = job.input)]
    fn run(&mut self, attempt: u64, job: Job) {
        if let Some(disk) = self.disk {
            self.wait(disk.write(job.input));
        }
        self.wait(compute(job.flops));
        self.scheduler.done(self.number, attempt);
    }
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
enum State {
    Ready,
    Off,
    Booting,
    Broken,
}

/// What the scheduler knows of a server.
#[derive(Serialize, Deserialize)]
struct Machine {
    server: ServerProxy,
    host: Host,
    state: State,
    /// The jobs, by the number of the attempt.
    running: BTreeMap<u64, Job>,
    /// The timer that powers an idle server down.
    timeout: Option<Timer>,
}

#[entity]
pub struct Scheduler {
    rules: Rules,
    machines: Vec<Machine>,
    queue: VecDeque<Job>,
    attempts: u64,
    unfinished: usize,
}

#[entity]
impl Scheduler {
    pub fn new(rules: Rules, jobs: usize) -> Self {
        Self { rules, machines: Vec::new(), queue: VecDeque::new(), attempts: 0, unfinished: jobs }
    }

    #[async_network_method]
    pub fn adopt(&mut self, server: ServerProxy, host: Host) {
        let number: usize = self.machines.len();
        self.machines.push(Machine { server, host, state: State::Ready, running: BTreeMap::new(), timeout: None });
        self.watch_idleness(number);
        self.proxy().wear(number);
    }

    #[async_network_method]
    pub fn submit(&mut self, job: Job) {
        self.queue.push_back(job);
        self.place();
    }

    #[async_network_method]
    fn ready(&mut self, number: usize) {
        if self.machines[number].state == State::Booting {
            self.machines[number].state = State::Ready;
            self.watch_idleness(number);
            self.place();
        }
    }

    #[async_network_method]
    fn done(&mut self, number: usize, attempt: u64) {
        // The job is in the queue again if its server has failed since it sent this.
        let Some(job) = self.machines[number].running.remove(&attempt) else { return };
        histogram("response_s", (now() - job.submitted).as_secs_f64());
        self.unfinished -= 1;
        if self.unfinished == 0 {
            sample("makespan_s", now().as_secs_f64());
            stop();
        }
        self.watch_idleness(number);
        self.place();
    }

    /// Breaks and repairs one server, for as long as the run lasts. The scheduler learns of a failure at once.
    #[process]
    fn wear(&mut self, number: usize) {
        loop {
            self.delay(exponential(self.rules.uptime));
            let lost: BTreeMap<u64, Job> = std::mem::take(&mut self.machines[number].running);
            count("failures", 1);
            count("lost_jobs", lost.len() as u64);
            lost.into_values().rev().for_each(|job| self.queue.push_front(job));
            self.switch(number, State::Broken);
            self.place();
            self.delay(exponential(self.rules.downtime));
            self.switch(number, if self.rules.policy == Policy::Pack { State::Off } else { State::Booting });
            self.place();
        }
    }

    #[async_network_method]
    fn power_down(&mut self, number: usize) {
        count("power_downs", 1);
        self.switch(number, State::Off);
    }

    fn switch(&mut self, number: usize, state: State) {
        let machine: &mut Machine = &mut self.machines[number];
        machine.state = state;
        if state == State::Booting {
            machine.host.repair()
        } else {
            machine.host.fail()
        }
        self.watch_idleness(number);
    }

    /// Sets the timer of a server if that is idle, and otherwise cancels it.
    fn watch_idleness(&mut self, number: usize) {
        let (this, Rules { policy, idle, .. }) = (self.proxy(), self.rules);
        let machine: &mut Machine = &mut self.machines[number];
        machine.timeout.take().map(Timer::cancel);
        if policy == Policy::Pack && machine.state == State::Ready && machine.running.is_empty() {
            machine.timeout = Some(this.timer(idle).power_down(number));
        }
    }

    fn choose(&self) -> Option<usize> {
        let load = |number: &usize| self.machines[*number].running.len();
        let free = (0..self.machines.len())
            .filter(|number| self.machines[*number].state == State::Ready && load(number) < CORES);
        match self.rules.policy {
            Policy::Spread => free.min_by_key(load),
            Policy::Pack => free.max_by_key(load),
        }
    }

    /// Starts as many jobs as there are free cores, and boots servers for the rest.
    fn place(&mut self) {
        while let Some((&job, number)) = self.queue.front().zip(self.choose()) {
            self.queue.pop_front();
            self.attempts += 1;
            self.machines[number].running.insert(self.attempts, job);
            self.machines[number].server.run(self.attempts, job);
            self.watch_idleness(number);
        }
        let in_state = |state: State| {
            Vec::from_iter((0..self.machines.len()).filter(|&number| self.machines[number].state == state))
        };
        let wanted: usize = self.queue.len().div_ceil(CORES).saturating_sub(in_state(State::Booting).len());
        for number in in_state(State::Off).into_iter().take(wanted) {
            self.switch(number, State::Booting);
        }
        gauge("queue", self.queue.len() as f64);
    }
}
