//! Expanded events: calls that span simulated time. Whether any method has a duration is a property of the whole
//! program, so these have a test program to themselves. Unless a test says otherwise, the network takes 10 ms.

#[expect(dead_code, reason = "the harness is written for the larger suite")]
#[path = "../behaviour/harness.rs"]
mod harness;

mod attributes;
mod errors;
mod oracle;
mod spans;
mod timers;
mod world;

/// Defines an entity with one asynchronous method, `go`, whose calls span 50 ms.
macro_rules! expanded {
    ($($definition:tt)*) => {
        $crate::harness::script!(#[async_network_method(duration = millis(50))] $($definition)*);
    };
}
use expanded;
