use ges::prelude::*;

struct Job;

#[entity]
struct Node;

#[entity]
impl Node {
    #[async_network_method]
    fn take(&mut self, _id: u32, _job: Job) {} // here
}

fn main() {
    spawn(Node).take(1, Job);
}

// says: cannot travel in a call
// says: add `#[derive(Serialize, Deserialize)]`
