use ges::prelude::*;

#[entity]
struct Store<T> { // here
    value: T,
}

#[entity]
impl<T> Store<T> {
    #[async_network_method]
    fn put(&mut self, value: T) {
        self.value = value;
    }
}

fn main() {}
