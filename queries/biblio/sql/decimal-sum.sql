SELECT sum(o) AS n FROM price
