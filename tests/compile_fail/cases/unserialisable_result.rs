use ges::prelude::*;

struct Job;

#[entity]
struct Node;

#[entity]
impl Node {
    #[sync_network_method]
    fn give(&mut self) -> Job { Job } // here
}

fn main() {
    spawn(Node).give();
}

// says: cannot travel in a call
// says: add `#[derive(Serialize, Deserialize)]`
