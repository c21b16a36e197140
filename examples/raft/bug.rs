//! The mistakes that can be planted.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Bug {
    #[default]
    None,
    /// A node does not keep its vote over a restart.
    ForgetVote,
    /// A leader commits an entry of an earlier term because a majority has it.
    CommitOldTerm,
    /// A node votes without checking that the candidate's log is up to date.
    NoLogCheck,
    /// A candidate counts a vote from an earlier term.
    StaleVote,
    /// A follower appends without checking the term of the entry before.
    NoPrevTerm,
    /// A follower cuts its log after the entries of any request, even of one that was overtaken.
    AlwaysTruncate,
    /// A follower takes over the leader's commit index for entries that the request has not confirmed.
    CommitUnchecked,
}
