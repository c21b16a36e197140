//! The comments of a log that describe its machine, such as `; MaxProcs: 128`.

use super::record::{Record, count_numbers, fields};

#[derive(Default)]
pub struct Header {
    /// A mistake in a size is kept, and counts only if that size is needed.
    max_procs: Option<Result<u32, String>>,
    max_nodes: Option<Result<u32, String>>,
    lists_partitions: bool,
    has_only_parts: bool,
}

impl Header {
    pub fn add(&mut self, comment: &str, line: usize) {
        let Some((key, value)) = comment.split_once(':') else { return };
        let (name, size) = match &*key.trim().to_ascii_lowercase() {
            "maxprocs" => ("MaxProcs", &mut self.max_procs),
            "maxnodes" => ("MaxNodes", &mut self.max_nodes),
            "preemption" => {
                self.has_only_parts = fields(value).next().is_some_and(|word| word.eq_ignore_ascii_case("yes"));
                return;
            }
            _ => return,
        };
        let (total, partitions) = value.split_once('(').unwrap_or((value, ""));
        self.lists_partitions |= is_list_of_sizes(partitions);
        if matches!(fields(total).next(), None | Some("-1")) {
            return;
        }
        let not_a_size = || format!("line {line}: {:?} is not a number of processors", value.trim());
        *size = Some(match (size.take(), parse_size(total)) {
            (Some(Err(earlier)), _) => Err(earlier),
            (Some(Ok(earlier)), Some(count)) if count != earlier => {
                Err(format!("line {line}: `{name}` is {count}, and was {earlier}; use `--set processors=N`"))
            }
            (_, count) => count.ok_or_else(not_a_size),
        });
    }

    /// The size of the machine. Older logs give only the nodes, which then count as one processor each.
    pub fn processors(&self, records: &[Record], warnings: &mut Vec<String>) -> Result<u32, String> {
        if let Some(processors) = &self.max_procs {
            return processors.clone();
        }
        let missing = "the header has no `; MaxProcs: N` or `; MaxNodes: N`; add one, or use `--set processors=N`";
        let nodes = self.max_nodes.clone().ok_or(missing)??;
        if let Some(large) = records.iter().find(|record| record.processors > nodes) {
            warnings.push(format!(
                "the machine has {nodes} processors, from `MaxNodes`, but the job in line {} needs {}; if a node has \
                 several, use `--set processors=N`",
                large.line, large.processors
            ));
        }
        Ok(nodes)
    }

    /// Whether a size is followed by the sizes of the partitions, as in `416 (48 368)`.
    pub fn lists_partitions(&self) -> bool {
        self.lists_partitions
    }

    /// Whether the log says `Preemption: Yes`, under which a job that was interrupted has no summary line.
    pub fn has_only_parts(&self) -> bool {
        self.has_only_parts
    }
}

/// A remark may follow the number, but no further digits, as in "1 024".
fn parse_size(text: &str) -> Option<u32> {
    let mut words = fields(text);
    let count = words.next()?.parse().ok().filter(|&count| count > 0);
    count.filter(|_| words.next().is_none_or(|next| !next.starts_with(|c: char| c.is_ascii_digit())))
}

/// Whether the text after an opening parenthesis has several numbers and no words.
fn is_list_of_sizes(text: &str) -> bool {
    let inside = text.split(')').next().unwrap_or_default();
    count_numbers(inside) > 1 && !inside.contains(char::is_alphabetic)
}
