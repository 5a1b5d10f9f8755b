SELECT year(t.o) AS y, count(DISTINCT c.o) AS n, max(t.o) AS latest
FROM modified t JOIN publishedInStream c USING (s) GROUP BY y ORDER BY y
