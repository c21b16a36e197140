use ges::prelude::*;

#[entity]
struct Node {
    jobs: Vec<u32>,
}

#[entity]
impl Node {
    #[process]
    fn run(&mut self) {
        for job in &self.jobs {
            self.delay(secs(u64::from(*job))); // here
        }
    }
}

fn main() {}

// says: E0502
