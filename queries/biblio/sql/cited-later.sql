SELECT count(*) AS n
FROM doi p JOIN modified t ON t.s = p.s JOIN cites c ON c.s = p.o JOIN doi q ON q.o = c.o JOIN modified u ON u.s = q.s
WHERE u.o > t.o
