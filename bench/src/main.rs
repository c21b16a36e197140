mod peers;
#[derive(clap::Parser)] struct A { #[command(subcommand)] p: peers::Peer }
fn main(){ let (e,s)=<A as clap::Parser>::parse().p.run(); println!("{e} {:.2}", e as f64/s/1e6); }
