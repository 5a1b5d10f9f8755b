SELECT count(*) AS n FROM price p JOIN score v USING (s) WHERE p.o > 1000 * v.o
