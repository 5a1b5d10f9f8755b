//! The workers as a tree with the first at its root, for work that would else take a message between every pair.

use std::ops::Range;

/// The most children of one worker. Three levels below the root reach 584 workers.
const FAN_OUT: usize = 8;

pub(crate) fn parent(worker: usize) -> Option<usize> {
    Some(worker.checked_sub(1)? / FAN_OUT)
}

pub(crate) fn children(worker: usize, workers: usize) -> Range<usize> {
    let first = worker * FAN_OUT + 1;
    first.min(workers)..(first + FAN_OUT).min(workers)
}

/// The child of `worker` whose subtree holds `descendant`; `None` if that is `worker` itself.
pub(crate) fn child_towards(worker: usize, descendant: usize) -> Option<usize> {
    std::iter::successors(Some(descendant), |&below| parent(below))
        .find(|&below| parent(below) == Some(worker))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_worker_is_reached_from_the_root_by_one_path() {
        for workers in [1, 2, 9, 10, 73, 74, 600] {
            assert!((0..workers).flat_map(|worker| children(worker, workers)).eq(1..workers));
            for target in 0..workers {
                let mut at = 0;
                while let Some(child) = child_towards(at, target) {
                    assert!(children(at, workers).contains(&child));
                    at = child;
                }
                assert_eq!(at, target);
            }
        }
    }
}
