SELECT count(*) AS n, sum(p.o - q.o) AS gap
FROM cites c JOIN doi a ON a.o = c.s JOIN doi b ON b.o = c.o JOIN price p ON p.s = a.s JOIN price q ON q.s = b.s
WHERE 2 * q.o < p.o
