SELECT count(*) AS n FROM modified t JOIN price p USING (s) JOIN score v USING (s)
WHERE t.o >= '2015-01-01' AND p.o < 500 AND v.o > 0.5
