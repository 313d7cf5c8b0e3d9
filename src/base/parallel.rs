//! Sharing the host's own work among threads.

use std::cell::LazyCell;

/// The result of [`meanwhile`].
pub(crate) type Meanwhile<T> = LazyCell<T, Box<dyn FnOnce() -> T>>;

/// `work` on at most `threads` runs of consecutive `items`, each a multiple of `grain` long. The results
/// are in order.
pub(crate) fn in_parts<T: Sync, R: Send>(
    threads: usize,
    items: &[T],
    grain: usize,
    work: impl Fn(&[T]) -> R + Sync,
) -> Vec<R> {
    let (work, len) = (&work, items.len().div_ceil(threads).max(1).next_multiple_of(grain));
    std::thread::scope(|scope| {
        let mut parts = items.chunks(len);
        let first = parts.next();
        let start = |part| (part, std::thread::Builder::new().spawn_scoped(scope, move || work(part)));
        let others = Vec::from_iter(parts.map(start));
        let mut results = Vec::from_iter(first.map(work));
        results.extend(others.into_iter().map(|(part, thread)| match thread {
            Ok(thread) => thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
            Err(_) => work(part),
        }));
        results
    })
}

/// `work` on each of the `items`, which are shared out as by [`in_parts`].
pub(crate) fn map_among<T: Sync, R: Send>(
    threads: usize,
    items: &[T],
    grain: usize,
    work: impl Fn(&T) -> R + Sync,
) -> Vec<R> {
    in_parts(threads, items, grain, |part| Vec::from_iter(part.iter().map(&work)))
        .into_iter()
        .flatten()
        .collect()
}

/// `work` on each of two `items`, side by side if there are the threads.
pub(crate) fn both<T: Sync, R: Send>(threads: usize, items: [T; 2], work: impl Fn(&T) -> R + Sync) -> [R; 2] {
    join(threads, || work(&items[0]), || work(&items[1])).into()
}

/// Two kinds of work, side by side if there are the threads. The first stays on this thread.
pub(crate) fn join<A, B: Send>(
    threads: usize,
    first: impl FnOnce() -> A,
    second: impl Fn() -> B + Sync,
) -> (A, B) {
    std::thread::scope(|scope| {
        let thread =
            (threads > 1).then(|| std::thread::Builder::new().spawn_scoped(scope, &second).ok()).flatten();
        let finish = |thread: std::thread::ScopedJoinHandle<B>| {
            thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        };
        (first(), thread.map_or_else(&second, finish))
    })
}

/// Starts `work` on a thread of its own if there are the `threads`. Otherwise it is done when its result is first read.
pub(crate) fn meanwhile<T: Send + 'static>(
    threads: usize,
    work: impl FnOnce() -> T + Clone + Send + 'static,
) -> Meanwhile<T> {
    let thread = (threads > 1).then(|| std::thread::Builder::new().spawn(work.clone()).ok()).flatten();
    LazyCell::new(Box::new(move || match thread {
        Some(thread) => thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
        None => work(),
    }))
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_item_is_done_once_and_in_order() {
        for (threads, len, grain) in [(1, 5, 1), (3, 0, 2), (3, 20, 4), (8, 3, 1)] {
            let items = Vec::from_iter(0..len);
            let parts = super::in_parts(threads, &items, grain, <[usize]>::to_vec);
            assert!(parts.len() <= threads && parts.iter().all(|part| part[0] % grain == 0));
            assert_eq!(parts.concat(), items);
        }
    }
}
