//! From the URL of a server to its store.

use std::sync::Arc;

use ges_core::{Error, Result};
use ges_runtime::jobs::Store;

use crate::args::LOCAL;

/// The variable with the password for each URL on the command line that has none. Other users can read a command line.
const PASSWORD: &str = "GES_POOL_PASSWORD";

/// A server that a command line names.
#[derive(Clone)]
pub(crate) struct Server {
    /// The URL without its login.
    pub address: String,
    pub store: Arc<dyn Store>,
}

fn open(url: &str, password: Option<&str>) -> Result<Server> {
    let address = ges_redis::Address::parse(url, password)?;
    Ok(Server { address: address.to_string(), store: Arc::new(ges_redis::RedisStore::new(address)) })
}

/// The server at a URL from the command line.
pub(crate) fn connect(url: &str) -> Result<Server> {
    if url == LOCAL {
        return Err(Error::input("only the `--pool` of a run or a sweep can be `local`").with_remedy("give a URL"));
    }
    open(url, std::env::var(PASSWORD).ok().as_deref())
}

/// The further servers that a command line names.
pub(crate) struct Logins(Vec<Server>);

impl Logins {
    pub fn new(urls: &[String]) -> Result<Self> {
        urls.iter().map(|url| connect(url)).collect::<Result<_>>().map(Self)
    }

    /// The store at an address that a job names. No password goes to a server that the command line has not named too.
    pub fn store_at(&self, address: &str) -> Result<Arc<dyn Store>> {
        let named: Option<Server> = self.0.iter().find(|server| server.address == address).cloned();
        Ok(named.map_or_else(|| open(address, None), Ok)?.store)
    }
}
