SELECT term AS k, low, high
FROM (SELECT b.o, min(p.o) AS low, max(p.o) AS high FROM bibtexType b JOIN price p USING (s) GROUP BY b.o) r
JOIN terms ON id = r.o
