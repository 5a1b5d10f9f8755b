//! Counts and sizes, formatted for messages and reports.

use std::fmt;

/// A count with thousands separators, such as `1,272,575`.
pub(crate) struct HumanCount(pub(crate) u64);

impl fmt::Display for HumanCount {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            small @ ..1000 => write!(f, "{small}"),
            large => write!(f, "{},{:03}", Self(large / 1000), large % 1000),
        }
    }
}

/// A size in binary units, such as `512 B` or `1.50 MiB`.
pub(crate) struct HumanBytes(pub(crate) u64);

impl fmt::Display for HumanBytes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0.checked_ilog(1024).unwrap_or(0) {
            0 => write!(f, "{} B", self.0),
            power => {
                let prefix = ["Ki", "Mi", "Gi", "Ti", "Pi", "Ei"][power as usize - 1];
                write!(f, "{:.2} {prefix}B", self.0 as f64 / 1024_u64.pow(power) as f64)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_have_separators_and_sizes_have_binary_units() {
        let counts = [0, 999, 1000, 1_002_030].map(|count| HumanCount(count).to_string());
        assert_eq!(counts, ["0", "999", "1,000", "1,002,030"]);
        let sizes = [0, 1023, 1024, 3 << 19, u64::MAX].map(|bytes| HumanBytes(bytes).to_string());
        assert_eq!(sizes, ["0 B", "1023 B", "1.00 KiB", "1.50 MiB", "16.00 EiB"]);
    }
}
