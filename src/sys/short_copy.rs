//! Copying the texts of terms, which are so short that a call of `memcpy` would take longer than the copy.

/// Copies `bytes` into `out` at `at`, and returns where they end.
#[inline(always)]
pub(crate) fn copy_to(out: &mut [u8], at: usize, bytes: &[u8]) -> usize {
    let target = &mut out[at..][..bytes.len()];
    match bytes.len() {
        32..=64 => copy_ends::<32>(target, bytes),
        65..=128 => copy_ends::<64>(target, bytes),
        16..32 => copy_ends::<16>(target, bytes),
        1 => target[0] = bytes[0],
        _ => target.copy_from_slice(bytes),
    }
    at + bytes.len()
}

/// Copies from `N` to `2 * N` bytes, as two blocks of a fixed size that may overlap.
#[inline(always)]
fn copy_ends<const N: usize>(target: &mut [u8], bytes: &[u8]) {
    let last = bytes.len() - N;
    target[..N].copy_from_slice(&bytes[..N]);
    target[last..last + N].copy_from_slice(&bytes[last..last + N]);
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_length_is_copied_and_nothing_beside_it() {
        for bytes in (0..200).map(|len| Vec::from_iter(1..=len)) {
            let mut out = vec![0; bytes.len() + 4];
            assert_eq!(super::copy_to(&mut out, 3, &bytes), 3 + bytes.len());
            assert_eq!(out, [&[0; 3], &bytes[..], &[0]].concat());
        }
    }
}
