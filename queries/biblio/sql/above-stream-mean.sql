SELECT count(*) AS n
FROM (SELECT t.o, avg(v.o) AS mean FROM price v JOIN publishedInStream t USING (s) GROUP BY t.o) x
JOIN publishedInStream p ON p.o = x.o JOIN price w ON w.s = p.s
WHERE w.o > mean
