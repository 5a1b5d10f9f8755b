SELECT l.o AS name, count(*) AS n FROM authoredBy a JOIN label l ON a.o = l.s
GROUP BY a.o, l.o ORDER BY n DESC, name LIMIT 20
