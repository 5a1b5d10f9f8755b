SELECT count(*) AS n FROM (SELECT a.o FROM authoredBy a JOIN price p USING (s) GROUP BY a.o HAVING sum(p.o) > 5000)
