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

// says: an entity cannot be generic, because its methods are registered when the program is built
// says: use a concrete type, or an enum of the cases
