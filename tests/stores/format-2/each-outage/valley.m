function s = valley
%{
Two sources, two voltage levels, a tap, line charging, a shunt and a PV bus. In kW and ohms.
%}
s.version = '2';
s.baseMVA = 20/2;
s.bus = [ % bus type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin
  900  3  0        0     0    0    1 1 0 33 1 1.1 0.9;
  20   1  0        0     0    0    1 1 0 11 1 1.1 0.9;
  7    1  1200/2   200   0    0.2  1 1 0 11 1 1.1 0.9;
  31,  1, 900,     -50,  0.01, 0,  1, 1, 0, 11, 1, 1.1, 0.9
  12   2  400 + 50 2^7   0    0    1 1 0 11 1 1.1 0.9;
  44   1  800 ...
                   1e2*3 0    0    1 1 0 11 1 1.1 0.9;
  5    3  0        0     0    0    1 1 0 11 1 1.1 0.9;
];
s.gen = [
  900 0   0    99 -99 1.02  10 1 99 0;
  5   0   0    99 -99 1     10 1 99 0;
  12  0.3 0    99 -99 0.995 10 1 99 0;
  7   0.1 0.02 99 -99 1     10 1 99 0;
  44  5   0    99 -99 1     10 0 99 0;
];
s.branch = [
  900 20 0.1 0.9 0     5 0 0 0.98 0 1 -360 360;
  20  7  1.0 0.8 0.004 4 0 0 0    0 1 -360 360;
  7   31 1.5 1.1 0     4 0 0 0    0 1 -360 360;
  31  12 1.2 sqrt(1.21) 0 4 0 0 0 0 1 -360 360;
  12  44 1.4 1.0 0     4 0 0 0    0 1 -360 360;
  5   44 0.6 0.5 0.002 4 0 0 0    0 0 -360 360;
  20  12 3.0 2.5 0     4 0 0 0    0 0 -360 360;
];
s.bus_name = { 'grid'; 'yard %1'; 'a'; 'b'; 'c'; 'd'; 'it''s' };
define_constants;
zbase = s.bus(2, BASE_KV)^2 / s.baseMVA;
s.branch(:, BR_R:BR_X) = s.branch(:, [BR_R BR_X]) ./ zbase;
s.bus(1:end, [PD, QD]) = s.bus(:, [PD, QD]) * 1e-3;
