SELECT count(*) AS n FROM modified WHERE (hour(o) < 6 OR hour(o) >= 22) AND day(o) <= 15
