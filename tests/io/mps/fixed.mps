NAME          MY MODEL
ROWS
 N  ALL COST
  G DAY 1     $ a comment on the first day
 L  GRÖSSE 2
COLUMNS
    MARKER                 'MARKER'                 'INTORG'
    OVEN A    ALL COST            2.   DAY 1               1.           00000010
              GRÖSSE 2            1.   $ the same column
    MARKER                 'MARKER'                 'INTEND'
    OVEN B    ALL COST            3.
              DAY 1     1.0000000000000000
RHS
              DAY 1              10.   GRÖSSE 2            4.
BOUNDS
 PL MY SET    OVEN A
 LO           OVEN B              0.
ENDATA
