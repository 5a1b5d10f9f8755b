//! From a string to its words.
//!
//! A word is a run of letters and digits. In a script that puts no space between words, each character is one, so a
//! phrase finds any run of them. A word is *folded*, which drops its case and its accents, and has a *stem* if the
//! string's language has a stemmer.
//!
//! Stored text indexes hold the outcome, so a change here needs a new name for their section.

use frostem::Algorithm;
use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

/// Only this many characters of a word count.
const MAX_WORD_CHARS: usize = 256;

const LANGUAGES: [(&str, Algorithm); 31] = [
    ("ar", Algorithm::Arabic),
    ("ca", Algorithm::Catalan),
    ("cs", Algorithm::Czech),
    ("da", Algorithm::Danish),
    ("de", Algorithm::German),
    ("el", Algorithm::Greek),
    ("en", Algorithm::English),
    ("es", Algorithm::Spanish),
    ("et", Algorithm::Estonian),
    ("eu", Algorithm::Basque),
    ("fi", Algorithm::Finnish),
    ("fr", Algorithm::French),
    ("ga", Algorithm::Irish),
    ("hi", Algorithm::Hindi),
    ("hu", Algorithm::Hungarian),
    ("hy", Algorithm::Armenian),
    ("id", Algorithm::Indonesian),
    ("it", Algorithm::Italian),
    ("lt", Algorithm::Lithuanian),
    ("nb", Algorithm::Norwegian),
    ("nl", Algorithm::Dutch),
    ("nn", Algorithm::Norwegian),
    ("no", Algorithm::Norwegian),
    ("pl", Algorithm::Polish),
    ("pt", Algorithm::Portuguese),
    ("ro", Algorithm::Romanian),
    ("ru", Algorithm::Russian),
    ("sr", Algorithm::Serbian),
    ("sv", Algorithm::Swedish),
    ("ta", Algorithm::Tamil),
    ("tr", Algorithm::Turkish),
];

/// The Snowball stemmer of one language, by its number, which is below 32.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Stemmer(pub(crate) u8);

impl Stemmer {
    fn of_tag(tag: &str) -> Option<Self> {
        let language = tag.split('-').next()?;
        LANGUAGES.iter().position(|known| known.0 == language).map(|at| Self(at as u8))
    }

    /// The folded stem of a word in lower case.
    pub(crate) fn stem(self, word: &str) -> String {
        fold(&frostem::Stemmer::new(LANGUAGES[usize::from(self.0)].1).stem(word))
    }
}

/// The words of a string.
pub(crate) struct Document {
    pub(crate) words: Vec<String>,
    /// The stemmer of the string's language, if it has one, and the stem of each word.
    pub(crate) stems: Option<(Stemmer, Vec<String>)>,
}

impl Document {
    pub(crate) fn new(string: &str, tag: Option<&str>) -> Self {
        let mut words = lower_case_words(string);
        let stemmer = tag.and_then(Stemmer::of_tag);
        let stems = stemmer.map(|stemmer| (stemmer, words.iter().map(|word| stemmer.stem(word)).collect()));
        words.iter_mut().filter(|word| !word.is_ascii()).for_each(|word| *word = fold(word));
        Self { words, stems }
    }
}

/// Whether the script of `c` puts no space between words: Chinese, Japanese, Thai, Lao, Khmer or Burmese. Korean counts
/// too, as its particles join the word before them.
fn is_unspaced(c: char) -> bool {
    matches!(c, '\u{E00}'..='\u{EFF}' | '\u{1000}'..='\u{109F}' | '\u{1780}'..='\u{17FF}')
        || unicode_blocks::is_cjk(c)
}

pub(super) fn lower_case_words(string: &str) -> Vec<String> {
    let limited = |word: &str| word[..word.len().min(MAX_WORD_CHARS)].to_ascii_lowercase();
    if string.is_ascii() {
        let words = string.split(|c: char| !c.is_ascii_alphanumeric());
        return words.filter(|word| !word.is_empty()).map(limited).collect();
    }
    // The length of the last word while it may grow, and whether a letter would start another.
    let (mut words, mut open, mut is_complete) = (Vec::<String>::new(), None, false);
    for c in string.nfkc() {
        if !is_combining_mark(c) {
            if !c.is_alphanumeric() {
                open = None;
                continue;
            } else if open.is_none() || is_complete || is_unspaced(c) {
                words.push(String::new());
                (open, is_complete) = (Some(0), is_unspaced(c));
            }
        }
        if let (Some(word), Some(length @ ..MAX_WORD_CHARS)) = (words.last_mut(), open) {
            word.push(c);
            open = Some(length + 1);
        }
    }
    words.iter().map(|word| word.to_lowercase()).collect()
}

/// A word in lower case, without the accents that people leave out when they type. Marks that make another letter, as
/// in Japanese or Hindi, stay.
pub(super) fn fold(word: &str) -> String {
    let (mut folded, mut drops_marks) = (String::with_capacity(word.len()), false);
    for c in word.nfd() {
        if is_combining_mark(c) && drops_marks {
            continue;
        }
        // Latin and Greek, the Russian е, Hebrew and Arabic.
        drops_marks = matches!(c, '\0'..='\u{3FF}' | 'е' | '\u{590}'..='\u{6FF}');
        match c {
            'ß' => folded.push_str("ss"),
            'æ' => folded.push_str("ae"),
            'œ' => folded.push_str("oe"),
            'þ' => folded.push_str("th"),
            'ς' => folded.push('σ'),
            'ø' => folded.push('o'),
            'ł' => folded.push('l'),
            'đ' | 'ð' => folded.push('d'),
            'ħ' => folded.push('h'),
            'ı' => folded.push('i'),
            _ => folded.push(c),
        }
    }
    if folded.is_ascii() { folded } else { folded.nfc().collect() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn words_lose_their_case_and_their_accents() {
        for (string, words) in [
            ("The  Red-Fox's den, 2nd", "the red fox s den 2nd"),
            (
                "Straße STRASSE Łódź İstanbul Zu\u{308}rich ﬁn ＡＢ",
                "strasse strasse lodz istanbul zurich fin ab",
            ),
            ("ΑΘΉΝΑΣ Ёлка мой", "αθηνασ елка мой"),
            ("東京タワーへ go서울", "東 京 タ ワ ー へ go 서 울"),
            ("ガカ हिन्दी مُحَمَّد", "ガ カ हिन्दी محمد"),
            ("\u{301} -- …", ""),
        ] {
            assert_eq!(Document::new(string, None).words.join(" "), words);
        }
    }
}
